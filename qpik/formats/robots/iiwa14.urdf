<!-- KUKA LBR iiwa 14 R820. Dimensions and limits are those of Drake's iiwa_description,
     as collected in the URDF dataset of Tola and Corke (2023). -->
<robot name="iiwa14">
  <link name="iiwa_link_0"/>
  <link name="iiwa_link_1"/>
  <link name="iiwa_link_2"/>
  <link name="iiwa_link_3"/>
  <link name="iiwa_link_4"/>
  <link name="iiwa_link_5"/>
  <link name="iiwa_link_6"/>
  <link name="iiwa_link_7"/>
  <link name="iiwa_link_ee_kuka"/>
  <joint name="iiwa_joint_1" type="revolute">
    <parent link="iiwa_link_0"/><child link="iiwa_link_1"/>
    <origin xyz="0 0 0.1575" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.96705972839" upper="2.96705972839" velocity="1.4835298641951802" effort="320"/>
  </joint>
  <joint name="iiwa_joint_2" type="revolute">
    <parent link="iiwa_link_1"/><child link="iiwa_link_2"/>
    <origin xyz="0 0 0.2025" rpy="1.570796326794897 0 3.141592653589793"/>
    <axis xyz="0 0 1"/><limit lower="-2.09439510239" upper="2.09439510239" velocity="1.4835298641951802" effort="320"/>
  </joint>
  <joint name="iiwa_joint_3" type="revolute">
    <parent link="iiwa_link_2"/><child link="iiwa_link_3"/>
    <origin xyz="0 0.2045 0" rpy="1.570796326794897 0 3.141592653589793"/>
    <axis xyz="0 0 1"/><limit lower="-2.96705972839" upper="2.96705972839" velocity="1.7453292519943295" effort="176"/>
  </joint>
  <joint name="iiwa_joint_4" type="revolute">
    <parent link="iiwa_link_3"/><child link="iiwa_link_4"/>
    <origin xyz="0 0 0.2155" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.09439510239" upper="2.09439510239" velocity="1.3089969389957472" effort="176"/>
  </joint>
  <joint name="iiwa_joint_5" type="revolute">
    <parent link="iiwa_link_4"/><child link="iiwa_link_5"/>
    <origin xyz="0 0.1845 0" rpy="-1.570796326794897 3.141592653589793 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.96705972839" upper="2.96705972839" velocity="2.2689280275926285" effort="110"/>
  </joint>
  <joint name="iiwa_joint_6" type="revolute">
    <parent link="iiwa_link_5"/><child link="iiwa_link_6"/>
    <origin xyz="0 0 0.2155" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.09439510239" upper="2.09439510239" velocity="2.356194490192345" effort="40"/>
  </joint>
  <joint name="iiwa_joint_7" type="revolute">
    <parent link="iiwa_link_6"/><child link="iiwa_link_7"/>
    <origin xyz="0 0.081 0" rpy="-1.570796326794897 3.141592653589793 0"/>
    <axis xyz="0 0 1"/><limit lower="-3.05432619099" upper="3.05432619099" velocity="2.356194490192345" effort="40"/>
  </joint>
  <joint name="iiwa_joint_ee" type="fixed">
    <parent link="iiwa_link_7"/><child link="iiwa_link_ee_kuka"/>
    <origin xyz="0 0 0.045" rpy="3.141592653589793 3.141592653589793 3.141592653589793"/>
  </joint>
</robot>
